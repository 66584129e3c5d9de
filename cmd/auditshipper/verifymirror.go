package main

import (
	"context"
	"io"
	"os"
	"slices"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/mirror"
	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/platform/bucket"
)

const bucketVariables = `
For s3://BUCKET/PREFIX, set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, and
AWS_REGION or AWS_ENDPOINT_URL. For azblob://CONTAINER/PREFIX, set
AZURE_STORAGE_ACCOUNT, and AZURE_STORAGE_SAS_TOKEN or AZURE_STORAGE_KEY.`

func openBucket(url string) (*bucket.Bucket, error) {
	settings, err := bucket.FromEnvironment(url, os.Getenv)
	if err != nil {
		return nil, usageError("%v", err)
	}
	return settings.Open(), nil
}

// verification is the report on an archive, and on the bucket if it was read from one.
type verification struct {
	archive.Report
	Mirror *mirror.Report `json:"mirror,omitempty"`
}

func verifyMirror(ctx context.Context, url string, demands archive.Demands) (result verification, err error) {
	source, err := openBucket(url)
	if err != nil {
		return result, err
	}
	defer source.Close()
	var bar console.Bar
	defer bar.Clear()
	err = mirror.Inspect(ctx, source, bar.Step("reading the mirror"), func(dir string, found mirror.Report) (err error) {
		bar.Clear()
		if demands.Strict {
			found.RefuseUnfinished()
		}
		result.Report, err = verifyFolder(ctx, dir, demands)
		result.Mirror, result.Faults = &found, slices.Insert(result.Faults, 0, found.Faults...)
		result.OK = result.OK && len(found.Faults) == 0
		return err
	})
	return result, err
}

func printMirror(out io.Writer, found mirror.Report) {
	for _, line := range found.Notes() {
		display.Linef(out, "%s", line)
	}
}
