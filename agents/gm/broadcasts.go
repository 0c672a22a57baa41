package gm

import (
	"context"
	"slices"

	"github.com/ehrshare/ehrshare/internal/ledger"
	"github.com/ehrshare/ehrshare/schema"
)

// broadcastEvents lists the upi-broadcast events that follow the entry of the current version.
// They come from the ledger alone, so any copy of the GM can publish those that another did not.
func broadcastEvents(view ledger.View, fits sizeTest) (events []schema.Event) {
	version := view.VersionInfo(view.Version)
	bump, ok := view.Entry(version.Entry).Event.(schema.VersionBumped)
	if !ok {
		return nil // the first version has none
	}
	holders := map[string][]string{}
	for _, a := range audiencesAfter(view.At(version.Entry-1), bump.Revoked) {
		holders[a.function.Name] = a.institutions
	}
	for _, broadcast := range bump.Broadcasts {
		event := schema.UPIBroadcast{Broadcast: broadcast, Version: bump.Version, Holders: holders[broadcast.Function]}
		events = append(events, splitBroadcast(event, fits)...)
	}
	return events
}

// announceBroadcasts publishes those of the current version's upi-broadcast events that the stream lacks.
func (m *manager) announceBroadcasts(ctx context.Context, view ledger.View) error {
	if view.Version == 0 {
		return nil
	}
	version := view.VersionInfo(view.Version)
	if m.announced == version.Group {
		return nil
	}
	missing, err := m.unpublished(ctx, view.Entry(version.Entry).Position, broadcastEvents(view, m.fitsAsEvent))
	if err != nil {
		return err
	}
	err = sendAll(ctx, missing, func(ctx context.Context, event schema.Event) error { return m.node.Publish(ctx, event, "") })
	if err != nil {
		return err
	}
	m.announced = version.Group
	return nil
}

// unpublished returns those of some upi-broadcast events that are not in the stream after a position.
func (m *manager) unpublished(ctx context.Context, after uint64, events []schema.Event) ([]schema.Event, error) {
	if len(events) == 0 {
		return nil, nil
	}
	subject := m.node.Namespace.Events(string(schema.RoleGM), schema.KindUPIBroadcast, "*")
	for received, err := range m.node.Replay(ctx, after, subject) {
		if err != nil {
			return nil, err
		}
		found, ok := received.Event.(schema.UPIBroadcast)
		events = slices.DeleteFunc(events, func(event schema.Event) bool {
			due, _ := event.(schema.UPIBroadcast)
			return ok && due.Broadcast == found.Broadcast && slices.Equal(due.Holders, found.Holders)
		})
		if len(events) == 0 {
			break
		}
	}
	return events, nil
}
