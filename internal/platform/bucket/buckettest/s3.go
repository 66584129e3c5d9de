package buckettest

import (
	"crypto/md5"
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// The one bucket of an S3, and credentials for it. It checks no signature.
const (
	Name      = "evidence"
	AccessKey = "test-key"
	Secret    = "test/bucket+secret"
)

// S3 is one bucket with versions, in memory.
type S3 struct {
	*Front

	mu       sync.Mutex
	objects  map[string][]version
	serial   int
	lockDays int
	pageSize int
}

// version is a delete marker if it has no content.
type version struct {
	id      string
	content []byte
	until   time.Time
}

// StartS3 serves an empty bucket with that default lock, or none for 0, until the test ends.
// Its listings have short pages, so that every test turns some.
func StartS3(t testing.TB, lockDays int) *S3 { return ServeS3(t, nil, lockDays, 3) }

// ServeS3 is StartS3 with that listener, unless it is nil, and so many versions on a page.
func ServeS3(t testing.TB, listener net.Listener, lockDays, pageSize int) *S3 {
	s := NewS3(lockDays, pageSize)
	s.Front = startFront(t, listener, s)
	return s
}

// NewS3 returns a bucket with no Front, for the caller to serve.
func NewS3(lockDays, pageSize int) *S3 {
	return &S3{objects: map[string][]version{}, lockDays: lockDays, pageSize: pageSize}
}

// Keys returns the keys of a bucket under a prefix, as one line of YAML without its braces.
func (s *S3) Keys(prefix string) string {
	return fmt.Sprintf("url: 's3://%s/%s', endpoint: '%s', access_key_id: %s, secret_access_key: '%s'", Name, prefix, s.URL, AccessKey, Secret)
}

// Names lists the objects under a prefix.
func (s *S3) Names(prefix string) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s.objects)), func(key string) bool { return !strings.HasPrefix(key, prefix) })
}

// Contents returns an object's versions, oldest first, with nil for a marker.
func (s *S3) Contents(key string) (contents [][]byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range s.objects[key] {
		contents = append(contents, slices.Clone(v.content))
	}
	return contents
}

// Add is a plain PUT, or for nil a plain DELETE.
func (s *S3) Add(key string, content []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.add(key, content)
}

// Purge removes every version, as is possible without a lock.
func (s *S3) Purge(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.objects, key)
}

func (s *S3) add(key string, content []byte) {
	s.serial++
	v := version{id: "v" + strconv.Itoa(s.serial), content: content}
	if s.lockDays > 0 {
		v.until = time.Now().UTC().AddDate(0, 0, s.lockDays)
	}
	s.objects[key] = append(s.objects[key], v)
}

// ServeHTTP answers the requests that the program makes.
func (s *S3) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	content, err := io.ReadAll(r.Body)
	s.mu.Lock()
	defer s.mu.Unlock()
	name, key, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	versions, sum := s.objects[key], md5.Sum(content)
	query := r.URL.Query()
	switch {
	case name != Name:
		Refuse(w, http.StatusNotFound, "NoSuchBucket", "")
	case query.Has("versions"):
		s.list(w, query.Get("prefix"), query.Get("key-marker"), query.Get("version-id-marker"))
	case query.Has("object-lock") && s.lockDays == 0:
		Refuse(w, http.StatusNotFound, "ObjectLockConfigurationNotFoundError", "")
	case query.Has("object-lock"):
		fmt.Fprintf(w, "<ObjectLockConfiguration><Rule><DefaultRetention><Mode>COMPLIANCE</Mode><Days>%d</Days></DefaultRetention></Rule></ObjectLockConfiguration>", s.lockDays)
	case r.Method == http.MethodGet:
		get(w, versions, query.Get("versionId"))
	case r.Method != http.MethodPut || r.Header.Get("If-None-Match") != "*":
		Refuse(w, http.StatusForbidden, "AccessDenied", "only conditional puts are allowed")
	case err != nil || r.Header.Get("Content-MD5") != base64.StdEncoding.EncodeToString(sum[:]):
		Refuse(w, http.StatusBadRequest, "BadDigest", "")
	case len(versions) > 0 && versions[len(versions)-1].content != nil:
		Refuse(w, http.StatusPreconditionFailed, "PreconditionFailed", "")
	default:
		s.add(key, content)
		w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sum))
	}
}

func get(w http.ResponseWriter, versions []version, id string) {
	at := slices.IndexFunc(versions, func(v version) bool { return v.id == id })
	if at < 0 {
		Refuse(w, http.StatusNotFound, "NoSuchVersion", "")
		return
	}
	if until := versions[at].until; !until.IsZero() {
		w.Header().Set("X-Amz-Object-Lock-Mode", "COMPLIANCE")
		w.Header().Set("X-Amz-Object-Lock-Retain-Until-Date", until.Format(time.RFC3339))
	}
	_, _ = w.Write(versions[at].content)
}

func (s *S3) list(w http.ResponseWriter, prefix, afterKey, afterID string) {
	type entry struct {
		XMLName xml.Name
		Key     string
		ID      string `xml:"VersionId"`
		Size    int
	}
	var entries []entry
	for _, key := range slices.Sorted(maps.Keys(s.objects)) {
		for _, v := range slices.Backward(s.objects[key]) {
			e := entry{xml.Name{Local: "Version"}, key, v.id, len(v.content)}
			if v.content == nil {
				e.XMLName.Local = "DeleteMarker"
			}
			entries = append(entries, e)
			if key == afterKey && v.id == afterID {
				entries = nil
			}
		}
	}
	entries = slices.DeleteFunc(entries, func(e entry) bool { return !strings.HasPrefix(e.Key, prefix) })
	page := struct {
		XMLName       xml.Name `xml:"ListVersionsResult"`
		Name          string
		IsTruncated   bool
		NextKeyMarker string `xml:",omitempty"`
		NextID        string `xml:"NextVersionIdMarker,omitempty"`
		Entries       []entry
	}{Name: Name, IsTruncated: len(entries) > s.pageSize, Entries: entries[:min(len(entries), s.pageSize)]}
	if page.IsTruncated {
		page.NextKeyMarker, page.NextID = entries[s.pageSize-1].Key, entries[s.pageSize-1].ID
	}
	_ = xml.NewEncoder(w).Encode(page)
}
