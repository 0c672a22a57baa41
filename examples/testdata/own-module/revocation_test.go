package mine

import (
	"errors"
	"slices"
	"testing"

	"github.com/ehrshare/ehrshare/ehrtest"
	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/schema"
)

func TestRevocation(t *testing.T) {
	d := ehrtest.Start(t, ehrtest.Config{Functions: map[string]ehrtest.Weights{"risk": {"age": "0.5", "bmi": "2", "ldl": "1"}}})
	d.Upload("clinic", "age,bmi,ldl\n60,25.5,3\n41,31,4.2\n")
	d.Grant("lab", "risk")
	d.Grant("registry", "risk")
	kept := d.KeepKey("lab", "risk")
	before := kept.Compute().Values()

	d.Revoke("lab", "risk")
	if _, err := d.Compute("lab", "risk"); !errors.Is(err, schema.ErrDenied) {
		t.Errorf("lab: got %v, want a denial", err)
	}
	d.WaitReencrypted()
	want := []string{"84", "86.7"}
	if after := kept.Compute().Values(); !slices.Equal(before, want) || after[0] == want[0] || after[1] == want[1] {
		t.Errorf("lab's kept key gave %v before and %v after", before, after)
	}
	if got, err := d.Compute("registry", "risk"); err != nil || !slices.Equal(got.Values(), want) {
		t.Errorf("registry: got %v, %v", got, err)
	}
}

func TestConsumer(t *testing.T) {
	d := ehrtest.Start(t, ehrtest.Config{Functions: map[string]ehrtest.Weights{"risk": {"age": "0.5", "bmi": "2", "ldl": "1"}}})
	d.Grant("lab", "risk")
	d.Revoke("lab", "risk")

	sub, err := events.Subscribe(t.Context(), d.Observer("auditor"))
	if err != nil {
		t.Fatal(err)
	}
	defer sub.Close()
	var revoked []schema.Right
	for event, err := range sub.Stored(t.Context()) {
		if err != nil {
			t.Fatal(err)
		}
		if bumped, ok := event.Payload.(schema.VersionBumped); ok {
			revoked = append(revoked, bumped.Revoked...)
		}
	}
	if !slices.Equal(revoked, []schema.Right{{Institution: "lab", Function: "risk"}}) {
		t.Errorf("the consumer saw %v revoked", revoked)
	}
}
