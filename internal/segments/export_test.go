package segments

// SystemPageBytes lets a test stand in for a system with other pages.
var SystemPageBytes = &systemPageBytes
