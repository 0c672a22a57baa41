// Package cursor adds to a computation's cursor the batches that it left out, and reads them back.
// The cloud makes the cursor before any batch is read, and only the institution learns which are damaged.
package cursor

import (
	"strconv"
	"strings"

	"github.com/ehrshare/ehrshare/internal/encoding/bitset"
)

const marker = "-without-"

// Without returns a cursor from which a later computation still gets the skipped batches.
func Without(cursor string, skipped bitset.Set) string {
	var numbers []string
	for batch := range skipped.All() {
		numbers = append(numbers, strconv.Itoa(batch))
	}
	if cursor == "" || len(numbers) == 0 {
		return cursor
	}
	return cursor + marker + strings.Join(numbers, "-")
}

// Split undoes Without. ok is false unless each skipped batch is a number from 1 to last.
func Split(text string, last int) (cursor string, skipped bitset.Set, ok bool) {
	cursor, numbers, found := strings.Cut(text, marker)
	if !found {
		return cursor, nil, true
	}
	for number := range strings.SplitSeq(numbers, "-") {
		batch, err := strconv.Atoi(number)
		if err != nil || batch < 1 || batch > last {
			return "", nil, false
		}
		skipped.Add(batch)
	}
	return cursor, skipped, true
}
