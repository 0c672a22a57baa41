package party

import (
	"crypto/tls"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The addresses are only parsed. Nothing is dialled.
func TestAConnectionIsPlainOnlyIfEveryBrokerIsOnThisMachine(t *testing.T) {
	for urls, plain := range map[string]bool{
		"nats://127.0.0.1:4222, localhost:4223":     true,
		"tls://127.0.0.1:4222":                      false,
		"nats://127.0.0.1:4222,broker.invalid:4222": false,
	} {
		brokers, err := ParseBrokers(urls)
		require.NoError(t, err)
		config, err := tlsConfig(brokers, "")
		require.NoError(t, err)
		require.Equal(t, plain, config == nil, urls)
		if !plain {
			assert.EqualValues(t, tls.VersionTLS13, config.MinVersion)
		}
	}
}

func TestARootCertificateThatCannotBeReadIsNotPassedOver(t *testing.T) {
	_, err := tlsConfig(nil, "no certificate")
	assert.ErrorIs(t, err, ErrDamaged)
}
