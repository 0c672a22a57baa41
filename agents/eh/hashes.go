package eh

import (
	"encoding/binary"
	"encoding/hex"

	"github.com/ehrshare/ehrshare/internal/party"
)

// The cloud stores these two hashes, by which a repeated upload is recognised, so they may
// never change. They are keyed, because a name is often a hash of the file, and records can be guessed.

// uploadID is what the cloud knows an upload by, in place of its name.
func uploadID(holder *party.Identity, name string, o Options) string {
	if o.pending() && o.AllowErased {
		name += "\x00with erased rows" // it is no repeat of one that left them out
	}
	hash := holder.KeyedHash("upload name")
	hash.Write([]byte(name))
	return hex.EncodeToString(hash.Sum(nil)[:16])
}

// hashAtOnce is how many bytes are gathered for one write to the hash, which spares it a call for each record.
const hashAtOnce = 4 << 10

// fingerprint tells a repeat of a part from one with other records.
func fingerprint(holder *party.Identity, p *part) string {
	hash := holder.KeyedHash("part of " + p.request.Part.Upload)
	buffer := binary.AppendUvarint(nil, uint64(p.request.Part.Index))
	for i, row := range p.rows {
		buffer = binary.AppendUvarint(buffer, uint64(len(p.ids[i])))
		buffer = append(buffer, p.ids[i]...)
		for _, value := range row {
			buffer = binary.AppendVarint(buffer, value)
		}
		if len(buffer) >= hashAtOnce {
			hash.Write(buffer)
			buffer = buffer[:0]
		}
	}
	hash.Write(buffer)
	return hex.EncodeToString(hash.Sum(nil)[:16])
}
