package ledger

import (
	"fmt"

	"github.com/ehrshare/ehrshare/schema"
)

// The next steps for a folder that has met another deployment of its name.
const (
	NewFolderAdvice = "make a new folder with `ehrshare keygen`, and have an operator `ehrshare enroll` it, with --rekey if the name is taken; the ca, gm, cloud and first operator get theirs from `ehrshare init`"
	NamesakeAdvice  = "check the broker's address, or, to join that deployment, " + NewFolderAdvice
)

// Foreign returns an error that matches ErrForeign, and has words of its own.
func Foreign(format string, args ...any) error { return foreignError(fmt.Sprintf(format, args...)) }

type foreignError string

func (e foreignError) Error() string { return string(e) }
func (e foreignError) Unwrap() error { return ErrForeign }

// errNamesake is for a broker whose ledger was begun by another deployment of the same name.
func errNamesake(d *schema.Deployment) error {
	return Foreign("the broker holds the ledger of another deployment named %q than the one that this folder belongs to; %s; a new deployment needs an empty store, or another name", d.Name, NamesakeAdvice)
}

// beginsNamesake reports whether a message is the first entry of a deployment with the same name and another GM.
// The entry must be signed by the GM that it names, so that a damaged one does not pass for it.
func beginsNamesake(d *schema.Deployment, subject string, data []byte) bool {
	env, err := schema.Open(data)
	if err != nil || env.Header.Entry != 1 {
		return false
	}
	created, err := schema.Unmarshal[schema.DeploymentCreated](env.Payload)
	other := created.Deployment
	return err == nil && other.Name == d.Name && other.GM.NKey != d.GM.NKey && env.Verify(other.GM, subject) == nil
}
