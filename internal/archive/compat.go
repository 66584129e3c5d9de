package archive

import (
	"context"
	"time"
)

// Verify is the function of that name.
func (r *Reader) Verify(ctx context.Context, policy Policy, onProgress Progress) (Report, error) {
	return Verify(ctx, r.Folder, policy, onProgress)
}

// Export is the function of that name.
func (r *Reader) Export(ctx context.Context, out, tenant string, from, to time.Time, onProgress Progress) (Exported, error) {
	return Export(ctx, r, out, tenant, from, to, onProgress)
}
