package rpc

// onProbeRefused handles a service of release 1. It takes a probe for a request with a stale challenge,
// and so never says whether it is at work. It gets until the next probe would be due to reply.
func (m *machine) onProbeRefused() action {
	m.state = unsure
	return action{}
}
