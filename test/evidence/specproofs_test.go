package evidence_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// This file is the second verifier's part for handovers and stamps. OpenSSL checks the tokens.

var (
	stampList  = regexp.MustCompile(`^stamps\.d/\d{4}/\d\d/\d{4}-\d\d-\d\d\.([1-9]\d*)\.txt$`)
	listOfSums = regexp.MustCompile(`^([0-9a-f]{64}\n){2,}$`)
	tokenTime  = regexp.MustCompile(`Time stamp: (.*)`)
)

func tokenOf(list string) string { return strings.TrimSuffix(list, ".txt") + ".tsr" }

func (f *specFolder) retirementOf(key []byte) *specEntry {
	for _, handover := range f.handovers {
		if bytes.Equal(handover.EndorsedBy, key) {
			return handover
		}
	}
	return nil
}

func (f *specFolder) takeHandover(e *specEntry, archiveID string) error {
	text := "auditshipper handover 3\n" + archiveID + "\n" + e.Prev + "\n" + base64.StdEncoding.EncodeToString(e.Key)
	if e.Op != "key" || e.Format != 3 || !ed25519.Verify(e.EndorsedBy, []byte(text), e.Endorsement) || !ed25519.Verify(e.Key, []byte("auditshipper archive 1\n"+e.Hash), e.Sig) {
		return errors.New("a handover is false")
	}
	if f.retirementOf(e.EndorsedBy) != nil || f.retirementOf(e.Key) != nil {
		return errors.New("a retired key has signed a handover")
	}
	f.handovers = append(f.handovers, e)
	return nil
}

// trusts follows the handovers both ways.
func (f *specFolder) trusts(key []byte) bool {
	isGiven := func(key []byte) bool {
		return slices.ContainsFunc(f.keys, func(given []byte) bool { return bytes.Equal(given, key) })
	}
	successor, predecessor, linked := key, key, false
	for _, handover := range f.handovers {
		if bytes.Equal(handover.EndorsedBy, successor) {
			successor = handover.Key
			linked = linked || isGiven(successor)
		}
	}
	for _, handover := range slices.Backward(f.handovers) {
		if bytes.Equal(handover.Key, predecessor) {
			predecessor = handover.EndorsedBy
			linked = linked || isGiven(predecessor)
		}
	}
	return len(f.keys) == 0 || isGiven(key) || linked
}

// checkStampLists takes the hash of each entry, in order.
func (f *specFolder) checkStampLists(hashes []string) error {
	for name := range f.listed {
		if match := stampList.FindStringSubmatch(name); match != nil {
			head, _ := strconv.Atoi(match[1]) // It is all digits.
			if !listOfSums.MatchString(f.files[name]) || !strings.HasPrefix(f.files[name], hashes[head-1]) {
				return errors.New("a stamp's list is not of this chain")
			}
		}
	}
	return nil
}

// takeExportedHandovers returns the number of files that it has accounted for.
func (f *specFolder) takeExportedHandovers(archiveID string) (files int, err error) {
	var last time.Time
	for line := range strings.Lines(f.files["handovers.jsonl"]) {
		e, parts := &specEntry{}, entryEnd.FindStringSubmatch(line)
		if parts == nil || parseJSON(line, e) != nil || sum(parts[1]) != e.Hash || e.Time.Before(last) {
			return 0, errors.New("a line is no handover, or is out of order")
		}
		if err := f.takeHandover(e, archiveID); err != nil {
			return 0, err
		}
		files, last = 1, e.Time
	}
	return files, nil
}

// listsOf returns the lists that have a token, and the hash of the last seal in the file.
func (f *specFolder) listsOf(sealFile string) (lists []string) {
	lines := slices.Collect(strings.Lines(f.files[sealFile]))
	for name, content := range f.files {
		if stampList.MatchString(name) && f.files[tokenOf(name)] != "" && listOfSums.MatchString(content) && strings.Contains(content[64:], sum(lines[len(lines)-1])) {
			lists = append(lists, name)
		}
	}
	return lists
}

// isStamped reports whether each sealed day of the tenant has a stamp that counts.
func (f *specFolder) isStamped(t *testing.T, tenant, root string) bool {
	for name, seal := range f.valid {
		day, _ := time.Parse(time.DateOnly, seal.Day) // parseSeal has checked it.
		counts := func(list string) bool {
			at, isTrue := checkToken(t, f.files[list], f.files[tokenOf(list)], root)
			retired := f.retirementOf(seal.Key)
			return isTrue && !at.Before(day.AddDate(0, 0, 1)) && (retired == nil || !at.After(retired.Time))
		}
		if seal.Tenant == tenant && !slices.ContainsFunc(f.listsOf(name), counts) {
			return false
		}
	}
	return true
}

func checkToken(t *testing.T, list, token, root string) (at time.Time, isTrue bool) {
	dir := t.TempDir()
	for name, content := range map[string]string{"list": list, "token": token, "root": root} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	openssl := func(args ...string) ([]byte, error) {
		command := exec.Command("openssl", append([]string{"ts", "-in", "token"}, args...)...)
		command.Dir = dir
		return command.Output()
	}
	text, err := openssl("-reply", "-text")
	require.NoError(t, err)
	at, err = time.Parse("Jan _2 15:04:05 2006 MST", string(tokenTime.FindSubmatch(text)[1]))
	require.NoError(t, err)
	_, err = openssl("-verify", "-data", "list", "-CAfile", "root", "-attime", fmt.Sprint(at.Unix()))
	return at, err == nil
}
