package writer

// checkFile verifies that no one has removed, replaced or overwritten the file.
func (w *Writer) checkFile() error {
	if err := w.segments.Overwritten(); err != nil {
		return err
	}
	return w.file.CheckName()
}

// checkNames verifies the log's name too.
func (w *Writer) checkNames() error {
	if err := w.checkFile(); err != nil {
		return err
	}
	return w.file.CheckLogName(w.logFile)
}
