package words

import (
	"fmt"

	"github.com/ehrshare/ehrshare/schema"
)

// EraseForRoom is the advice on how to free room.
const EraseForRoom = "erase whole uploads (`ehrshare uploads`, then `ehrshare erase --upload N`)"

// MoreRoom says how to get more room under a limit.
func MoreRoom(source schema.LimitSource) string {
	if source == schema.LimitedByMaxStore {
		return EraseForRoom + ", or start the cloud with a larger --max-store"
	}
	return EraseForRoom + ", or raise the cloud account's max_file; for the embedded broker, free space on its disk and restart it"
}

// Room says in one line how full the broker is.
func Room(room schema.Room) string {
	if room.Limit == 0 {
		return fmt.Sprintf("%s used, and no limit is known; `ehrshare serve --max-store` sets one", Bytes(room.Used))
	}
	used := fmt.Sprintf("%s of %s used", Bytes(room.Used), Bytes(room.Limit))
	if room.Short > 0 {
		return fmt.Sprintf("none for uploads, and re-encryption is %s short; %s", Bytes(room.Short), used)
	}
	return fmt.Sprintf("%s left for uploads; %s", Bytes(room.Left), used)
}

// Shortage explains a Room in which re-encryption is short of space.
func Shortage(room schema.Room) string {
	advice := MoreRoom(room.LimitedBy)
	if room.LimitedBy == schema.LimitedByBroker && room.Used >= room.Limit {
		advice = fmt.Sprintf("the broker cannot even record an erasure, so raise the cloud account's max_file above %s for each replica, and then %s",
			Bytes(room.Used), EraseForRoom)
	}
	return fmt.Sprintf("re-encryption needs %s more than the limit of %s, so a revocation or a purge may not finish; %s",
		Bytes(room.Short), Bytes(room.Limit), advice)
}
