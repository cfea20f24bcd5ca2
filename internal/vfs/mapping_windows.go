package vfs

func (m *osMapping) Lingers() bool { return false }

// revert does nothing: Windows drops private pages only with the whole view.
func (m *osMapping) revert(int, int) error { return nil }

// Close relies on the file still being open, since Unmap flushes its handle.
func (m *osMapping) Close() error { return m.region.Unmap() }
