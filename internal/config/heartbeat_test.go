package config

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestHeartbeatURLIsAnOptionalSecret(t *testing.T) {
	c, err := load(t, sound)
	require.NoError(t, err)
	assert.Nil(t, c.Heartbeat)

	file := filepath.Join(t.TempDir(), "url")
	require.NoError(t, os.WriteFile(file, []byte("https://monitor.example.com/s3cr3t\n"), 0o600))
	for _, line := range []string{"heartbeat_url: http://monitor.example.com/s3cr3t", "heartbeat_url_file: " + file} {
		c, err := load(t, sound+line)
		require.NoError(t, err)
		require.NotNil(t, c.Heartbeat)
		assert.NotContains(t, fmt.Sprintf("%+v", c.Heartbeat), "s3cr3t")
	}
}

func TestWrongHeartbeatURLIsRefusedUnquoted(t *testing.T) {
	for _, address := range []string{"monitor.example.com/s3cr3t", "ftp://monitor.example.com/s3cr3t", "https://monitor.example.com/a#s3cr3t", "https://monitor.example.com/?a=s3cr3t b"} {
		_, err := load(t, sound+"heartbeat_url: "+address)

		require.ErrorContains(t, err, "line 12: heartbeat_url: ")
		assert.NotContains(t, err.Error(), "s3cr3t")
	}
}

func TestAbsentHeartbeatURLIsAWarningOnlyOffline(t *testing.T) {
	for _, line := range []string{"heartbeat_url: ${AUDITSHIPPER_UNSET}", "heartbeat_url_file: absent", "heartbeat_url_file: ${AUDITSHIPPER_UNSET}/url"} {
		c, err := ParseOffline(filepath.Join(t.TempDir(), "config.yaml"), sound+line)
		require.NoError(t, err)
		assert.Len(t, c.Warnings, 1)

		_, err = load(t, sound+line)
		assert.ErrorContains(t, err, "heartbeat_url")
	}
}
