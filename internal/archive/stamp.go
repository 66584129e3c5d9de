package archive

import (
	"bytes"
	"errors"
	"strconv"
	"strings"
	"time"
)

// A stamp is two files: a list of hashes, and the token in which a time-stamping
// authority says when it saw that list. The list begins with a head of the chain,
// and each further line is the hash of a seal.

// StampFolder holds the stamps. No tenant's name has a dot, so none can clash with it.
const StampFolder = "stamps.d"

const listSuffix, tokenSuffix = ".txt", ".tsr"

// StampFilesOf returns the files of a stamp. lastDay is the latest day that it covers,
// so it is kept for as long as its seals are. head is the seq of the head in its list.
func StampFilesOf(lastDay time.Time, head int64) (list, token File) {
	return File{Series{Day: lastDay, Kind: StampListFile, Head: head}, 1}, File{Series{Day: lastDay, Kind: StampTokenFile, Head: head}, 1}
}

// StampFolderOf returns the folder of a month's stamps.
func StampFolderOf(month time.Time) string { return StampFolder + month.Format("/2006/01") }

// IsStamp reports whether it is the list or the token of a stamp.
func (s Series) IsStamp() bool { return s.Kind == StampListFile || s.Kind == StampTokenFile }

func (f File) stampName() string {
	name := f.Folder() + f.Day.Format("/2006-01-02.") + strconv.FormatInt(f.Head, 10)
	if f.Kind == StampListFile {
		return name + listSuffix
	}
	return name + tokenSuffix
}

func parseStampName(name string) (File, bool) {
	date, rest, _ := strings.Cut(name[strings.LastIndexByte(name, '/')+1:], ".")
	number, _, _ := strings.Cut(rest, ".")
	// What does not parse stays zero, and then gives another name.
	lastDay, _ := time.Parse(time.DateOnly, date)
	head, _ := strconv.ParseInt(number, 10, 64)
	file, token := StampFilesOf(lastDay, head)
	if strings.HasSuffix(name, tokenSuffix) {
		file = token
	}
	return file, head > 0 && file.Name() == name
}

// StampList returns the content of a stamp's list.
func StampList(head string, seals []string) []byte {
	return []byte(head + "\n" + strings.Join(seals, "\n") + "\n")
}

// ParseStampList is the reverse of StampList.
func ParseStampList(content []byte) (head string, seals []string, err error) {
	for line := range bytes.Lines(content) {
		hash, whole := strings.CutSuffix(string(line), "\n")
		if !whole || !IsHexSum(hash) {
			return "", nil, errors.New("it is not a list of hashes")
		}
		seals = append(seals, hash)
	}
	if len(seals) < 2 || len(seals) > MaxStampHashes {
		return "", nil, errors.New("it has too few hashes, or too many")
	}
	return seals[0], seals[1:], nil
}

// isWellFormedStamp requires the whole of a list, and then the whole of its token.
func (e *Entry) isWellFormedStamp() bool {
	if len(e.Frames) != 2 {
		return false
	}
	list, token := e.Frames[0], e.Frames[1]
	listFile, tokenFile := StampFilesOf(list.Target.Day, list.Target.Head)
	headAge := e.Seq - listFile.Head
	return list.Target == listFile && token.Target == tokenFile && list.Offset == 0 && token.Offset == 0 &&
		max(list.Length, token.Length) <= MaxStampFileBytes && headAge > 0 && headAge <= MaxHeadAge
}
