package main

import (
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/manpage"
)

// newMan serves deploy/build-packages.
func newMan() *cobra.Command {
	return &cobra.Command{
		Use:     "man FOLDER",
		Short:   "Write a man page for each command",
		Example: "  auditshipper man ~/.local/share/man/man1",
		Hidden:  true,
		Args:    arguments("FOLDER (where to write the pages)"),
		RunE: func(command *cobra.Command, args []string) error {
			manual := manpage.Manual{Version: readBuild().Version, Date: manDate(), ExitStatus: exitCodes, More: "/usr/share/doc/auditshipper/README.md"}
			return manual.Write(command.Root(), args[0])
		},
	}
}

// manDate follows SOURCE_DATE_EPOCH, so that a build can be reproduced.
func manDate() time.Time {
	if seconds, err := strconv.ParseInt(os.Getenv("SOURCE_DATE_EPOCH"), 10, 64); err == nil {
		return time.Unix(seconds, 0)
	}
	return time.Now()
}
