package service

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
)

// CredentialCopies holds a digest of each file that systemd's LoadCredential gave
// a process, by name. systemd copies them once, when it starts the service.
type CredentialCopies map[string]string

// OwnCredentialCopies is empty outside systemd.
func OwnCredentialCopies() CredentialCopies {
	copies, dir := CredentialCopies{}, os.Getenv("CREDENTIALS_DIRECTORY")
	entries, _ := os.ReadDir(dir) // Loading the config names any file that it needs and cannot read.
	for _, entry := range entries {
		if digest, ok := digestOf(filepath.Join(dir, entry.Name())); ok {
			copies[entry.Name()] = digest
		}
	}
	return copies
}

// Compare warns of each copy that differs from its file in the folder credentials
// beside the config. That is for the caller to do, since only root may read them.
func (c CredentialCopies) Compare(configPath string, emit func(Finding)) {
	for _, name := range slices.Sorted(maps.Keys(c)) {
		source := filepath.Join(filepath.Dir(configPath), "credentials", name)
		if digest, ok := digestOf(source); ok && digest != c[name] {
			emit(Finding{Kind: "config", Name: configPath, Verdict: Warned, Message: fmt.Sprintf("systemd's copy of the credential %s differs from %s, and these checks used the copy; "+
				"a reload does not renew it, so run `systemctl restart auditshipper`", name, source)})
		}
	}
}

func digestOf(path string) (digest string, ok bool) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return "", false
	}
	content, err := os.ReadFile(path)
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:]), err == nil
}
