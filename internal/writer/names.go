package writer

// checkOverwritten fails if another program has written over the file. It cannot tell until the file is mapped.
func (w *Writer) checkOverwritten() error {
	if w.view == nil {
		return nil
	}
	return w.view.Overwritten()
}

// checkHeader also catches what the view cannot: that a backup of this very file has been written over it in place.
// The header should name some log.
func (w *Writer) checkHeader(logID uint64) error {
	if err := w.checkOverwritten(); err != nil || !w.running {
		return err
	}
	other, err := w.file.IsFromAnotherTime(logID)
	if other {
		return w.view.MarkOverwritten()
	}
	return err
}

// checkFile verifies that no one has removed, replaced or overwritten the file.
func (w *Writer) checkFile() error {
	if err := w.view.Overwritten(); err != nil {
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
