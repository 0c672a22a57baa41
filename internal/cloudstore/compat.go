package cloudstore

import (
	"errors"
	"strings"

	"github.com/ehrshare/ehrshare/internal/catalog"
	"github.com/ehrshare/ehrshare/schema"
)

// secondFormat ends the signed subject of a message that release 1 must not act on. It
// then finds the signature wrong: its cloud stops, and its worker drops the job.
// A later release can do the same to this one, with the next number.
const secondFormat = ".format-2"

// thirdFormat does the same to release 2.
const thirdFormat = ".format-3"

// signedEntrySubject is the subject to sign an entry of the catalog for.
func signedEntrySubject(subject string, entry catalog.Entry) string {
	if entry.WithdrawsAhead() {
		return subject + thirdFormat
	}
	return signedSubject(subject, entry.Restricts())
}

// signedSubject is the subject to sign a message for.
func signedSubject(subject string, restricts bool) string {
	if restricts {
		return subject + secondFormat
	}
	return subject
}

// checkSignedSubject refuses a message that was signed for another subject, or in a later format.
func checkSignedSubject(header schema.Header, subject string) error {
	switch {
	case header.Subject == subject, header.Subject == subject+secondFormat, header.Subject == subject+thirdFormat:
		return nil
	case strings.HasPrefix(header.Subject, subject+".format-"):
		return errors.New("it is from a later release, and may not be passed over; upgrade this ehrshare")
	}
	return schema.ErrUnauthenticated.Withf("%q signed the message for another subject", header.Sender)
}

// The job queue has one consumer. Its name changes once a record has been erased,
// so that a worker of release 1, which would keep the record, finds none.
const (
	workersConsumer = "workers"
	purgersConsumer = "purgers"
)

// SetPurging says whether the queue is only for workers that can purge, from its next repair or refill on.
func (s *Store) SetPurging(purging bool) { s.purging.Store(purging) }

// consumerNames returns the name that the queue's consumer is to have, and the other one.
func (s *Store) consumerNames() (name, other string) {
	if s.purging.Load() {
		return purgersConsumer, workersConsumer
	}
	return workersConsumer, purgersConsumer
}
