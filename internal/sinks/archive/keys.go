package archive

import (
	"crypto/ed25519"

	"auditshipper/internal/archive/keyfile"
	"auditshipper/internal/config/setting"
)

// readKeys returns nil for a key that is not set.
func readKeys(block *setting.Block) (key, previous ed25519.PrivateKey) {
	const name, previousName = "signing_key", "previous_signing_key"
	key, previous = readKey(block, name), readKey(block, previousName)
	switch {
	case block.HasSecret(previousName) && !block.HasSecret(name):
		block.Fail(block.SecretKey(previousName), "has no key to endorse; set signing_key_file to the new key")
	case previous != nil && previous.Equal(key):
		block.Fail(block.SecretKey(previousName), "is the same key as %s; name the new key there, and the old one here", block.SecretKey(name))
	}
	return key, previous
}

func readKey(block *setting.Block, name string) ed25519.PrivateKey {
	text := block.Secret(name)
	if text == "" {
		return nil
	}
	key, err := keyfile.ParsePrivate(string(text))
	if err != nil {
		block.Fail(block.SecretKey(name), "%v", err)
	}
	return key
}

const fixForWrongKey = "Events wait. Set signing_key_file to the key that signs the archive now. To change keys, set it to a key that was never retired, " +
	"and previous_signing_key_file to the one that signs now. If that one is lost, or there is none, set a new key and no previous one. " +
	"`auditshipper verify` shows each key's period"
