//go:build !linux

package testrun

// memoryFolder finds nothing, as only Linux has such a folder at a known place.
func memoryFolder() (path string, found bool) { return "", false }
