//go:build linux || darwin

package broker

import "syscall"

// freeSpace is how many more bytes this user may write on a folder's disk.
func freeSpace(dir string) (free int64, known bool) {
	var disk syscall.Statfs_t
	if syscall.Statfs(dir, &disk) != nil {
		return 0, false
	}
	return int64(disk.Bavail * uint64(disk.Bsize)), true
}
