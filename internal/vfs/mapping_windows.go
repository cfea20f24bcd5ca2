package vfs

func (m *osMapping) advise(int, int, Advice) {}

// revert does nothing: Windows drops private pages only with the whole view.
func (m *osMapping) revert(int, int) error { return nil }

func explainMap(err error, _ bool) error { return err }
