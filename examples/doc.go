// Package examples holds the tests that run the Node consumer, and a module of
// someone else's, against a live deployment. docs/events.md describes the examples.
package examples
