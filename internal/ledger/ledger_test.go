package ledger_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/internal/ledger/ledgertest"
	"github.com/ehrshare/ehrshare/schema"
)

var risk = schema.Right{Institution: "lab", Function: "risk"}

// history grants a right as entry 4, revokes it as 5, and grants it again as 6.
func history(t testing.TB) *ledgertest.Writer {
	w := ledgertest.New(t, "age", "bmi")
	w.Enroll("lab", schema.RoleInstitution)
	w.Add(schema.FunctionDefined{Function: schema.Function{Name: "risk", Weights: []string{"1", "2"}}})
	w.Add(schema.Granted{Right: risk, Version: 1})
	w.Add(schema.VersionBumped{Version: 2, Revoked: []schema.Right{risk}})
	w.Add(schema.Granted{Right: risk, Version: 2})
	return w
}

func TestAViewShowsTheLedgerAsItWas(t *testing.T) {
	view := history(t).View()
	for entry, want := range map[uint64]struct {
		version uint64
		refusal string
	}{1: {1, "no function is named"}, 3: {1, "has no right"}, 4: {1, ""}, 5: {2, "revoked at version 2"}, 6: {2, ""}} {
		past := view.At(entry)
		require.Equal(t, want.version, past.Version, "entry %d", entry)
		tenure, err := past.Authorize(risk)
		if want.refusal == "" {
			require.NoError(t, err)
			require.Equal(t, entry, tenure.Granted)
		} else {
			require.ErrorIs(t, err, schema.ErrDenied)
			require.ErrorContains(t, err, want.refusal)
		}
		_, enrolled := past.Party("lab")
		require.Equal(t, entry >= 2, enrolled)
	}
	require.Equal(t, []ledger.Tenure{{Right: risk, Granted: 4, Revoked: 5}, {Right: risk, Granted: 6}}, view.Tenures())
}

func TestAnyOrderWithRepeatsGivesTheSameLedgerAndNoViewWithAGap(t *testing.T) {
	w := history(t)
	random := rand.New(rand.NewPCG(3, 4))
	for range 30 {
		chain := ledger.NewChain(w.Deployment)
		seen := map[int]bool{}
		highest := 0
		for position, pick := range random.Perm(2 * len(w.Messages)) {
			i := pick % len(w.Messages)
			_ = chain.Add(uint64(position+1), w.Messages[i].Subject, w.Messages[i].Data)
			seen[i] = true
			highest = max(highest, i)
			_, err := chain.View()
			if len(seen) == highest+1 {
				require.NoError(t, err)
			} else {
				require.ErrorIs(t, err, ledger.ErrBroken)
			}
		}
		view, err := chain.View()
		require.NoError(t, err)
		require.Equal(t, w.View().Head, view.Head)
		require.Equal(t, w.View().Tenures(), view.Tenures())
	}
}

func TestAChainThatTheGMHasBrokenIsNeverUsed(t *testing.T) {
	for name, next := range map[string]func(*ledgertest.Writer) ledgertest.Message{
		"a second entry of one number": func(w *ledgertest.Writer) ledgertest.Message {
			return w.Sign(w.View().At(4).Head, schema.Granted{Right: risk})
		},
		"a wrong link": func(w *ledgertest.Writer) ledgertest.Message {
			return w.Sign(ledger.Link{Number: 6, Hash: w.View().At(5).Head.Hash}, schema.Granted{Right: risk})
		},
		"a skipped version": func(w *ledgertest.Writer) ledgertest.Message {
			return w.Sign(w.View().Head, schema.VersionBumped{Version: 4})
		},
		"a second beginning": func(w *ledgertest.Writer) ledgertest.Message {
			return w.Sign(w.View().Head, schema.DeploymentCreated{Deployment: *w.Deployment})
		},
	} {
		w := history(t)
		head := w.View().Head
		msg := next(w)
		require.ErrorIs(t, w.Chain.Add(7, msg.Subject, msg.Data), ledger.ErrBroken, name)
		sound := w.Sign(head, schema.Granted{Right: risk})
		require.ErrorIs(t, w.Chain.Add(8, sound.Subject, sound.Data), ledger.ErrBroken, "a sound entry does not mend %s", name)
		_, err := w.Chain.View()
		require.ErrorIs(t, err, ledger.ErrBroken, name)
	}
}

func TestAnEventOfTheGMsThatHasNoNumberIsNoEntry(t *testing.T) {
	w := history(t)
	msg := w.Sign(ledger.Link{Number: math.MaxUint64}, schema.UPIBroadcast{Version: 2}) // the next number wraps to 0
	require.ErrorContains(t, w.Chain.Add(7, msg.Subject, msg.Data), "not a ledger entry")
	require.EqualValues(t, 6, w.View().Head.Number)
}

func TestAnEditedDeploymentFileIsNoticed(t *testing.T) {
	w := history(t)
	edited := *w.Deployment
	edited.Columns = []schema.Column{{Name: "age", Decimals: 2}, {Name: "bmi"}}
	require.ErrorIs(t, ledger.NewChain(&edited).Add(1, w.Messages[0].Subject, w.Messages[0].Data), ledger.ErrForeign)
}

func FuzzAdd(f *testing.F) {
	w := history(f)
	for _, msg := range w.Messages {
		f.Add(msg.Subject, msg.Data)
		f.Add(msg.Subject, msg.Data[:len(msg.Data)/2])
	}
	head := w.View().Head
	f.Fuzz(func(t *testing.T, subject string, data []byte) {
		_ = w.Chain.Add(99, subject, data)
		view, err := w.Chain.View()
		require.NoError(t, err)
		require.Equal(t, head, view.Head, "without the GM's key, nothing changes the ledger")
	})
}
