//go:build amd64 && !purego

package segments

// loadsAreOrdered says that the processor never lets a load pass an earlier one.
// An optimistic read needs that, as Go has no fence to put between its reads of
// the segment and its second look at the latch.
const loadsAreOrdered = true
