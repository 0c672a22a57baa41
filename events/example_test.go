package events_test

import (
	"context"
	"fmt"
	"log"

	"github.com/ehrshare/ehrshare/events"
	"github.com/ehrshare/ehrshare/schema"
)

func Example() {
	dir, stop := deploymentWithARevocation() // an observer's folder
	defer stop()

	ctx := context.Background()
	sub, err := events.Subscribe(ctx, events.Config{Dir: dir, Durable: "audit"})
	if err != nil {
		log.Panic(err)
	}
	defer sub.Close()
	for event, err := range sub.All(ctx) {
		if err != nil {
			log.Panic(err)
		}
		switch e := event.Payload.(type) {
		case schema.Granted:
			fmt.Println(e.Institution, "is granted", e.Function)
		case schema.VersionBumped:
			fmt.Println("version", e.Version, "revokes", e.Revoked)
		case schema.ReencryptionCompleted:
			fmt.Println(e.Records, "records are at version", e.Version)
			return
		}
	}
	// Output:
	// lab is granted risk
	// version 2 revokes [{lab risk}]
	// 2 records are at version 2
}
