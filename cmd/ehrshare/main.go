// Command ehrshare makes, runs and operates a deployment. See `ehrshare help`.
package main

import (
	"os"

	"github.com/ehrshare/ehrshare/internal/cli"
	"github.com/ehrshare/ehrshare/internal/deploy"
)

func main() {
	deploy.TuneCollector()
	os.Exit(cli.Main(os.Args[1:], os.Stdout, os.Stderr))
}
