//go:build !purego

package kernel

// layout is four groups of words that move eight residues to and from their
// bytes. The first is the byte permutation that unpacks, and the second is each
// lane's bit offset. The other two depend on the path.
type layout = [4 * lanes]uint64

func newLayout(bits int, path Path) (l layout) {
	for lane := range lanes {
		l[lanes+lane] = uint64(lane * bits % 8)
	}
	if path == AVX2 {
		layPairs(&l, bits)
	} else {
		layWhole(&l, bits)
	}
	return l
}

// route makes byte at of a layout's permutation come from byte from.
func route(l *layout, permutation, at, from int) {
	word, shift := &l[permutation*lanes+at/8], at%8*8
	*word = *word&^(0xff<<shift) | uint64(from)<<shift
}

// layWhole is for AVX-512. It ends with the permutations that pack the even and
// the odd lanes, as neighbours can share a byte.
func layWhole(l *layout, bits int) {
	for at := range 8 * lanes {
		// Shifted to its offset, a residue still leaves byte 7 of its lane zero.
		route(l, 2, at, 7)
		route(l, 3, at, 7)
	}
	for lane := range lanes {
		first, last := lane*bits/8, ((lane+1)*bits-1)/8
		for at := first; at <= last; at++ {
			route(l, 0, 8*lane+at-first, at)
			route(l, 2+lane%2, at, 8*lane+at-first)
		}
	}
}

// layPairs is for AVX2, whose permutations work on the 16 bytes around each pair
// of residues. It ends with the permutation that packs, then where each pair's
// bytes are read, and where they are written.
func layPairs(l *layout, bits int) {
	const window = 16
	for lane := range lanes {
		pair := lane / 2
		write := 2 * pair * bits / 8
		read := min(write, bits-window) // so that no read leaves the group
		l[3*lanes+pair], l[3*lanes+lanes/2+pair] = uint64(read), uint64(write)

		first, last, next := lane*bits/8, ((lane+1)*bits-1)/8, (lane+1)*bits/8
		for at := first; at <= last; at++ {
			route(l, 0, 8*lane+at-first, at-read)
		}
		for at := first; at < next; at++ { // a shared byte is the next lane's to write
			route(l, 2, window*pair+at-write, 8*(lane%2)+at-first)
		}
	}
}
