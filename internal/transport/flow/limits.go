package flow

import (
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ehrshare/ehrshare/schema"
)

// ErrBrokerLimit marks a refusal that stands until the broker's settings change. It also matches schema.ErrLimit.
var ErrBrokerLimit = errors.New("a limit of the broker is in the way")

// storeFailed is the broker's code both for a failed write and for a stream that is at its own limit.
const storeFailed = 10077

// brokerLimits says what to change for each of JetStream's refusals.
var brokerLimits = map[jetstream.ErrorCode]struct {
	remedy string
	// unsure is set if a broker that is stopping or reloading can say the same for a moment.
	unsure bool
}{
	10002: {"raise the account's max_file", true},
	10023: {"raise the server's max_file_store, or free space on its disk", true},
	10026: {"raise max_consumers, of the account or the stream", false},
	10027: {"raise the account's max_streams", false},
	10047: {"raise the account's max_file or the server's max_file_store, or free space on its disk", true},
	10054: {"raise the stream's max_msg_size", false},
	10074: {"use a cluster, or set replicas to 1 in deployment.json", false},
	10113: {"turn off the account's max_bytes_required", false},
	10120: {"give the account limits for this number of replicas", true},
	10121: {"raise the account's max_ack_pending", false},
	10122: {"raise the account's disk_max_stream_bytes", false},
}

// permanent explains an error that trying again cannot mend, and is nil for any other.
// One that is not sure counts only if it lasts.
func permanent(err error) (explained error, sure bool) { //nolint:revive // the error is the result, not a failure
	limit := func(remedy string) error {
		return fmt.Errorf("%w: %w", ErrBrokerLimit, schema.ErrLimit.Withf("%v; %s", err, remedy))
	}
	if errors.Is(err, nats.ErrMaxPayload) {
		return limit("raise the server's max_payload"), true
	}
	api, ok := errors.AsType[*jetstream.APIError](err)
	if !ok {
		return nil, false
	}
	switch known, ok := brokerLimits[api.ErrorCode]; {
	case ok:
		return limit(known.remedy), !known.unsure
	case api.ErrorCode != storeFailed:
		return nil, false
	case strings.HasPrefix(api.Description, "maximum "):
		return limit("raise the stream's max_bytes or max_msgs"), true
	}
	return schema.ErrFailed.Withf("the broker cannot store (%v); free space on its disk, and restart it", err), false
}
