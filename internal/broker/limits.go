package broker

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/ehrshare/ehrshare/schema"
)

// maxConsumers replaces the server's default of 1,000 for a stream, which "unlimited"
// does not lift. Each institution has one on the event stream, and each observer up to 16.
const maxConsumers = "100000"

// limitForm captures the account, and then a name and a value: one pair for a size, and another for a count.
var limitForm = regexp.MustCompile(`^(gm|cloud)\.(?:(max_file)=([1-9][0-9]{0,14}|[1-9][0-9]{0,5}[KMGT]B)|(max_streams|max_consumers)=([1-9][0-9]{0,8}))$`)

// Limit is a JetStream limit of one of the two accounts that store anything.
type Limit struct {
	account     account
	name, value string
}

// ParseLimit reads ACCOUNT.NAME=VALUE, as in "cloud.max_file=500GB".
func ParseLimit(text string) (Limit, error) {
	parts := limitForm.FindStringSubmatch(text)
	if parts == nil {
		return Limit{}, schema.ErrInvalid.Withf("%q is not a limit; write gm or cloud, a dot, and max_file=500GB, max_streams=20 or max_consumers=5000", text)
	}
	// The pair that did not match is empty.
	return Limit{account: account(parts[1]), name: parts[2] + parts[4], value: parts[3] + parts[5]}, nil
}

// jetStreamSettings is the body of an account's jetstream block.
func jetStreamSettings(a account, limits []Limit) string {
	values := map[string]string{"max_consumers": maxConsumers}
	for _, l := range limits {
		if l.account == a {
			values[l.name] = l.value
		}
	}
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(values)) {
		pairs = append(pairs, name+": "+values[name])
	}
	return strings.Join(pairs, ", ")
}
