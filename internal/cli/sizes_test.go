package cli

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSizesAreReadOrRefused(t *testing.T) {
	for text, want := range map[string]int64{"4096": 4096, "500MB": 500e6, "1.5 gb": 15e8, "2GiB": 2 << 30} {
		size, err := parseSize("--max-store", text)
		require.NoError(t, err, text)
		require.Equal(t, want, size, text)
	}
	for _, text := range []string{"", "0", "-1GB", "GB", "5 cats", "1e9", "0.1", "99999999TB"} {
		_, err := parseSize("--max-store", text)
		require.ErrorContains(t, err, "--max-store takes a size", text)
	}
}

func TestAQuotaIsForAllOrForOneAndIsGivenOnce(t *testing.T) {
	all, byHolder, err := parseQuotas([]string{"north=2kB", "1kB", "a=b=3kB"})
	require.NoError(t, err)
	require.EqualValues(t, 1000, all)
	require.Equal(t, map[string]int64{"north": 2000, "a=b": 3000}, byHolder)
	for _, values := range [][]string{{"north"}, {"north="}, {"=1kB"}, {"1kB", "2kB"}, {"north=1kB", "north=2kB"}} {
		_, _, err := parseQuotas(values)
		require.ErrorContains(t, err, "--quota", values)
	}
}
