package events_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/party"
	"github.com/ehrshare/ehrshare/schema"
)

// outcome is what a consumer makes of some messages.
type outcome struct {
	functions []string // of each definition and broadcast
	rejected  []uint64
	err       error
}

// tamper stops the agents, has write add to the stream, and reads that with and
// without a durable name. Both must end in the outcome that write returns.
func tamper(t *testing.T, write func(gm, cloud author, head *ledger.Link) outcome) {
	t.Helper()
	d, cfg := start(t)
	cfg.FromNow = true
	got := map[string]*outcome{"": {}, "durable": {}}
	loops := map[string]loop{}
	for name, o := range got {
		cfg.Durable, cfg.Rejected = name, func(position uint64, _ error) { o.rejected = append(o.rejected, position) }
		loops[name] = follow(t, subscribe(t, cfg))
	}
	d.Stop("gm", "ca", "cloud")
	gm, cloud := writeAs(t, d, schema.RoleGM), writeAs(t, d, schema.RoleCloud)
	want := write(gm, cloud, new(gm.head()))
	end := schema.ReencryptionCompleted{Version: 99}
	cloud.send(cloud.event(end))

	for name, o := range got {
		for more := true; more; {
			e, err, ok := loops[name].pull()
			o.err, more = err, ok && err == nil && e.Payload != end
			switch p := e.Payload.(type) {
			case schema.FunctionDefined:
				o.functions = append(o.functions, p.Function.Name)
			case schema.UPIBroadcast:
				o.functions = append(o.functions, p.Function)
			default:
				if more || !ok {
					t.Fatalf("consumer %q got %+v", name, e)
				}
			}
		}
		if errors.Is(o.err, want.err) {
			o.err = want.err
		}
		same(t, fmt.Sprintf("consumer %q", name), *o, want)
	}
}

func broadcast(function string) schema.UPIBroadcast {
	return schema.UPIBroadcast{Broadcast: schema.Broadcast{Function: function}, Version: 2}
}

func TestUnknownKindsAndFieldsArePassedOver(t *testing.T) {
	type later struct {
		schema.UPIBroadcast
		Extra []float64 `json:"extra"`
	}
	tamper(t, func(gm, cloud author, head *ledger.Link) outcome {
		cloud.send(sign(cloud, nil, "weather", "all", []string{"rain"}))
		gm.send(sign(gm, nil, schema.KindUPIBroadcast, "a", later{broadcast("a"), []float64{1.5}}))
		gm.send(sign(gm, head, "suspended", "all", 7)) // still a link in the chain
		gm.send(gm.entry(head, "b"))
		return outcome{functions: []string{"a", "b"}}
	})
}

func TestDuplicatesAreDropped(t *testing.T) {
	tamper(t, func(gm, _ author, head *ledger.Link) outcome {
		a, b, c := gm.entry(head, "a"), gm.event(broadcast("b")), gm.entry(head, "c")
		for _, msg := range []party.Signed{a, a, b, b, c, a, gm.event(broadcast("b"))} {
			gm.send(msg)
		}
		return outcome{functions: []string{"a", "b", "c"}}
	})
}

func TestForgeriesAreRejectedAndReported(t *testing.T) {
	tamper(t, func(gm, cloud author, head *ledger.Link) outcome {
		id, err := party.NewIdentity("gm", schema.RoleGM)
		check(gm.t, err)
		impostor := author{&party.Node{Identity: id, Namespace: gm.Namespace}, gm.t}
		forged, fromCloud := impostor.entry(new(*head), "forged"), cloud.entry(new(*head), "cloud")
		genuine := gm.entry(head, "genuine")
		altered, moved := genuine, genuine
		altered.Data = bytes.Replace(genuine.Data, []byte("\xa7genuine"), []byte("\xa7altered"), 1)
		moved.Subject += "-moved"

		rejected := []uint64{
			gm.send(forged), gm.send(fromCloud), gm.send(altered), gm.send(moved),
			gm.send(party.Signed{Subject: genuine.Subject, Data: []byte("\xdd\xff\xff\xff\xff")}),
			gm.send(sign(impostor, nil, schema.KindUPIBroadcast, "forged", broadcast("forged"))),
			gm.send(sign(impostor, nil, "weather", "all", 1)),
			cloud.send(sign(cloud, nil, schema.KindUPIBroadcast, "cloud", broadcast("cloud"))),
		}
		gm.send(genuine)
		return outcome{functions: []string{"genuine"}, rejected: rejected}
	})
}

func TestAnEarlyEntryIsReportedAndWaitsForItsTurn(t *testing.T) {
	tamper(t, func(gm, _ author, head *ledger.Link) outcome {
		a, b := gm.entry(head, "a"), gm.entry(head, "b")
		early := gm.send(b)
		gm.send(a)
		return outcome{functions: []string{"a", "b"}, rejected: []uint64{early}}
	})
}

func TestAMissingEntryEndsTheLoop(t *testing.T) {
	tamper(t, func(gm, _ author, head *ledger.Link) outcome {
		gm.send(gm.entry(head, "a"))
		gm.entry(head, "withheld")
		gm.send(gm.entry(head, "c"))
		return outcome{functions: []string{"a"}, err: ledger.ErrBroken}
	})
}

func TestTwoHistoriesEndTheLoop(t *testing.T) {
	tamper(t, func(gm, _ author, head *ledger.Link) outcome {
		gm.send(gm.entry(new(*head), "a"))
		gm.send(gm.entry(head, "instead"))
		return outcome{functions: []string{"a"}, err: ledger.ErrBroken}
	})
}

func TestAWrongLinkEndsTheLoop(t *testing.T) {
	tamper(t, func(gm, _ author, head *ledger.Link) outcome {
		head.Hash = "00" + head.Hash
		gm.send(gm.entry(head, "a"))
		return outcome{err: ledger.ErrBroken}
	})
}

func TestALoopThatIsCancelledBeforeANewEntryCanGoOn(t *testing.T) {
	d, cfg := start(t)
	cfg.FromNow = true
	sub := subscribe(t, cfg)
	// From the third message on, a backlog comes in one piece. So the entry is at hand, and the ledger is not.
	gm := writeAs(t, d, schema.RoleGM)
	for _, function := range []string{"a", "b", "c"} {
		gm.send(gm.event(broadcast(function)))
	}
	define(d, "late")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	for event, err := range sub.All(ctx) {
		check(t, err)
		if event.Payload.(schema.UPIBroadcast).Function == "c" {
			cancel()
		}
	}
	follow(t, sub).expect("late")
}
