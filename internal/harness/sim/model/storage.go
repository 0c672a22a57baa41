package model

import (
	"fmt"
	"maps"
	"slices"
)

// checkStorage also returns each upload from its first attempt to its first acknowledgement.
func checkStorage(h History) (map[int]Upload, Finding) {
	f := Finding{Claim: ClaimUploads}
	uploads := map[int]Upload{}
	for _, attempt := range h.Uploads {
		if u, again := uploads[attempt.Number]; again {
			attempt.Span = Span{Step: u.Step, Start: min(u.Start, attempt.Start), End: min(u.End, attempt.End)}
		}
		uploads[attempt.Number] = attempt
	}

	if h.Revised() { // ClaimWhole then says whether any is missing
		if problem := checkOrder(h, Span{End: Never}, h.Stored); problem != "" {
			f.Violate("the final storage: %s", problem)
		}
		f.Evidence = fmt.Sprintf("%d records are left of %d uploads, in %d attempts", h.Stored.Len(), len(uploads), len(h.Uploads))
		return uploads, f
	}
	stored := map[int]int{}
	var latest Span // of the uploads so far, the one that began last
	for _, run := range h.Stored {
		u, sent := uploads[run.Upload]
		switch {
		case !sent || run.To > u.Records:
			f.Violate("the cloud stores records that nobody uploaded")
		case run.From != stored[run.Upload]:
			f.Violate("%s: after %d of its records comes number %d, so some are doubled, lost or out of order", u.Step, stored[run.Upload], run.From+1)
		case u.End < latest.Start:
			f.Violate("%s was acknowledged before %s began, and is stored after it", u.Step, latest.Step)
		}
		stored[run.Upload] = run.To
		if u.Start > latest.Start {
			latest = u.Span
		}
	}
	acknowledged := 0
	for _, number := range slices.Sorted(maps.Keys(uploads)) {
		if u := uploads[number]; u.End != Never {
			acknowledged++
			if stored[number] != u.Records {
				f.Violate("%s was acknowledged, and only %d of its %d records are stored", u.Step, stored[number], u.Records)
			}
		}
	}
	f.Evidence = fmt.Sprintf("%d of %d acknowledged, in %d attempts", acknowledged, len(uploads), len(h.Uploads))
	return uploads, f
}

// checkRecords says what is wrong with the records that a computation covered.
// If storage only grows, they must be the start of what is stored in the end.
func checkRecords(c Compute, h History, uploads map[int]Upload) (problem string) {
	if h.Revised() {
		return checkOrder(h, c.Span, c.Records)
	}
	seen, stored := map[int]int{}, h.Stored
	for i, run := range c.Records {
		last := i == len(c.Records)-1
		if i >= len(stored) || run != stored[i] && (!last || run.Upload != stored[i].Upload || run.From != stored[i].From || run.To > stored[i].To) {
			return "its results are not for the stored records in their order"
		}
		if u := uploads[run.Upload]; u.Start > c.End {
			return fmt.Sprintf("it has results from %s, which had not begun", u.Step)
		}
		seen[run.Upload] = run.To
	}
	for _, number := range slices.Sorted(maps.Keys(uploads)) {
		if u := uploads[number]; c.Outcome == Done && u.End < c.Start && seen[number] != u.Records {
			return fmt.Sprintf("it lacks records of %s, which had been acknowledged", u.Step)
		}
	}
	return ""
}
