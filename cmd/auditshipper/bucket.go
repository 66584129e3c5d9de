package main

import (
	"os"
	"sync"
	"time"

	"auditshipper/internal/archive/mirror"
	"auditshipper/internal/cli/console"
	"auditshipper/internal/platform/bucket"
)

const bucketVariables = `
For s3://BUCKET/PREFIX, set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, and
AWS_REGION or AWS_ENDPOINT_URL. AWS_CA_BUNDLE names a private CA.
For azblob://CONTAINER/PREFIX, set AZURE_STORAGE_ACCOUNT, and
AZURE_STORAGE_SAS_TOKEN or AZURE_STORAGE_KEY.`

func openBucket(url string) (*bucket.Bucket, error) {
	settings, err := bucket.FromEnvironment(url, os.Getenv)
	if err != nil {
		return nil, usageError("%v", err)
	}
	return settings.Open(), nil
}

const retryBucketUsage = "give up on a request to the bucket once it has failed for this `DURATION`"

// progressEvery is how often a long reading of a mirror reports to a log or a pipe.
const progressEvery = 5 * time.Second

// readingOptions has a mirror's reader retry for that long, and report on stderr. The caller clears the bar.
func readingOptions(retryFor time.Duration) (mirror.Options, *console.Bar) {
	bar := &console.Bar{LineEvery: progressEvery}
	// Many requests fail at once, and one warning says it all.
	var mu sync.Mutex
	var warned time.Time
	warn := func(err error) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(warned) >= progressEvery {
			warned = time.Now()
			console.Warn("%v; trying again for up to %s", err, retryFor)
		}
	}
	return mirror.Options{Retry: bucket.RetryFor(retryFor, warn), Step: bar.Step}, bar
}
