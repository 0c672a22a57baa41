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

// errCannotStore marks a broker whose disk takes no more.
var errCannotStore = errors.New("the broker cannot store")

// NoRoom reports whether the broker has refused a write, for a limit or for a full disk.
func NoRoom(err error) bool {
	return errors.Is(err, ErrBrokerLimit) || errors.Is(err, errCannotStore)
}

// NoPeers is a cluster's code for a stream that too few of its nodes can take. NoPeerStorage is among its reasons if one is full.
const (
	NoPeers       = 10005
	NoPeerStorage = "insufficient storage"
)

// storeFailed is the broker's code both for a failed write and for a stream that is at its own limit.
const storeFailed = 10077

// brokerLimits says what to change for each of JetStream's refusals.
var brokerLimits = map[jetstream.ErrorCode]struct {
	remedy string
	// transient is set if a broker that is stopping or reloading can say the same for a moment.
	transient bool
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

// explainLimit adds the remedy to an error that trying again cannot mend, and returns nil for any other.
// Unless certain is set, the error counts only if the broker keeps giving it.
func explainLimit(err error) (certain bool, explained error) {
	withRemedy := func(remedy string) error {
		return fmt.Errorf("%w: %w", ErrBrokerLimit, schema.ErrLimit.Withf("%v; %s", err, remedy))
	}
	if errors.Is(err, nats.ErrMaxPayload) {
		return true, withRemedy("raise the server's max_payload")
	}
	api, ok := errors.AsType[*jetstream.APIError](err)
	if !ok {
		return false, nil
	}
	if limit, ok := brokerLimits[api.ErrorCode]; ok {
		return !limit.transient, withRemedy(limit.remedy)
	}
	if api.ErrorCode == NoPeers {
		if strings.Contains(api.Description, "peer offline") && !strings.Contains(api.Description, NoPeerStorage) {
			return false, nil // that mends itself when the node is back
		}
		return false, withRemedy("give the cluster a node for each replica, with room under its max_file_store and max_ha_assets")
	}
	if api.ErrorCode != storeFailed {
		return false, nil
	}
	if strings.HasPrefix(api.Description, "maximum ") {
		return true, withRemedy("raise the stream's max_bytes or max_msgs")
	}
	return false, fmt.Errorf("%w %w", errCannotStore, schema.ErrFailed.Withf("(%v); free space on its disk, and restart it", err))
}
