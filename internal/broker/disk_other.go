//go:build !linux && !darwin

package broker

// freeSpace is not known here, so the server chooses its own limit.
func freeSpace(string) (free int64, known bool) { return 0, false }
