package realserver

import "syscall"

// dieWithParent leaves no server behind a test that panics or is killed.
func dieWithParent(attributes *syscall.SysProcAttr) { attributes.Pdeathsig = syscall.SIGKILL }
