// Package flow decides how long to wait for the broker, when to try again, and how much to send at once.
//
// # Time-outs bound silence
//
// A key of a hundred megabytes can take minutes on a slow network, and yet a dead peer should
// be noticed in seconds. So a time-out here limits the time without progress, not the time in
// all. Such a time-out is a [Patience]. It ends its context as a deadline does, but each
// [Patience.Renew] starts it again.
//
// # What a context carries
//
// Progress is seen deep inside a transfer, far below the code that set the time-out. Two
// values travel in the context to connect the two, and context.go has all the code that
// stores or finds them:
//
//   - The innermost Patience, from [NewPatience] or [WithPatience]. It knows the Patience
//     around it, so renewing a chunk's time-out also renews that of the whole request.
//   - The [Pacer] of the NATS connection that the work uses, from [Pacer.With].
//
// # What moves a deadline
//
// Only these do. Everything else treats the context as any other.
//
//   - [Progress] renews the context's Patience. [Pace] calls it for each chunk that arrives.
//   - A chunk that arrives also renews the chunks that are queued behind it for the same peer.
//   - While [Mutex.Lock] waits, any Progress on the same connection renews the waiter's Patience.
//     The lock's owner may be fetching a large key, and those who need that key must not time out
//     while it is still arriving.
//   - A direct call of Patience.Renew, as package rpc makes when a service reports progress.
//
// [WithAttempt] is a plain time-out for one exchange with the broker, except that with a Pacer it
// does not count the time for which the exchange is queued on the connection.
//
// A context without a Pacer gets no pacing, and no renewal while it waits for a Mutex. A deadline
// from [context.WithTimeout] is never moved, so a caller can always set a hard limit with that.
package flow
