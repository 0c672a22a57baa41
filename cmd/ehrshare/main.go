// Command ehrshare makes, runs and operates a deployment. See `ehrshare help`.
package main

import (
	"os"

	"github.com/ehrshare/ehrshare/internal/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:], os.Stdout, os.Stderr)) }
