package catalog

import "github.com/ehrshare/ehrshare/schema"

// Object names the chunks of a batch, an update key or a draft, in the bucket of one version.
type Object struct {
	Version uint64
	Name    string
}

// Location is an Object with the size and hash that it must have.
type Location struct {
	Version uint64      `json:"version"`
	Name    string      `json:"name"`
	Blob    schema.Blob `json:"blob"`
}

// Object leaves out the size and the hash.
func (l Location) Object() Object { return Object{l.Version, l.Name} }

// Holds reports whether an object has been committed, and so is no draft.
func (c *Catalog) Holds(o Object) bool { return c.objects[o] }

// FenceOff comes before a draft of the CA's is deleted whose commit may still be on its way to the
// log. It returns the entry that shuts that commit out, or nil once name is in the log.
func (c *Catalog) FenceOff(name string) *Entry {
	if c.Fence == name {
		return nil
	}
	return &Entry{Fence: name}
}
