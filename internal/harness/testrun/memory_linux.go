package testrun

import "golang.org/x/sys/unix"

// memoryFolder finds a folder in memory that has room for the tests' stores, and lets them run scripts.
func memoryFolder() (path string, found bool) {
	const folder, room = "/dev/shm", 4 << 30
	var stat unix.Statfs_t
	if unix.Statfs(folder, &stat) != nil || unix.Access(folder, unix.W_OK) != nil {
		return "", false
	}
	return folder, stat.Bavail*uint64(stat.Bsize) >= room && stat.Flags&unix.ST_NOEXEC == 0
}
