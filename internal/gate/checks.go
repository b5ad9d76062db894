package gate

import (
	"cmp"
	"fmt"

	"github.com/mudroom/mudroom/internal/access"
	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/store"
)

// The operations of the module mudroom.
const (
	OpApprove       = "approve"
	OpReject        = "reject"
	OpRollback      = "rollback"
	OpQuarantine    = "quarantine"
	OpRelease       = "release"
	OpStopRollout   = "stop-rollout"
	OpResumeRollout = "resume-rollout"
	OpExplain       = "explain"
	OpAudit         = "audit"
	OpAuthorize     = "radius-authorize"
	OpDOTSApprove   = "dots-approve"
	OpDOTSReject    = "dots-reject"
	OpDOTSEnd       = "dots-end"
)

// Every door passes the check of its NETCONF twin, as RESTCONF must (RFC 8341 §3.2.3).
const (
	OpGet     = "get"
	twinWrite = "edit-config"
)

// MayRun reports whether the user may run an operation on anything.
func (v *View) MayRun(operation string) bool {
	if operation == OpGet {
		return v.passes(OpGet)
	}
	return v.rights.Operation(access.Module, operation).Permit
}

// MayRunOn reports whether the user may run an operation on a thing.
func (v *View) MayRunOn(operation string, d *store.Device) bool {
	return v.MayRun(operation) && v.sees(d) && v.thing(nacm.Exec, d).Permit
}

// MayRead reports whether the user may read a node.
func (v *View) MayRead(path nacm.Path) bool { return v.May(nacm.Read, path) }

// May reports whether the user may read, write or act on a node.
func (v *View) May(op nacm.Op, path nacm.Path) bool {
	switch op {
	case nacm.Read:
		return v.passes(OpGet) && v.visible(path)
	case nacm.Exec:
		return v.rights.Action(path).Permit
	}
	return v.passes(twinWrite) && v.rights.Data(op, path).Permit
}

// MayChange reports whether the user may create, update or delete a thing.
func (v *View) MayChange(op nacm.Op, d *store.Device) bool {
	return v.passes(twinWrite) && v.thing(op, d).Permit
}

func (v *View) passes(twin string) bool { return v.rights.Operation(nacm.NETCONF, twin).Permit }

func (v *View) visible(path nacm.Path) bool { return v.rights.Visible(path).Permit }

// Reading refuses a user who may read nothing at all.
func (v *View) Reading() error { return v.operation(nacm.NETCONF, OpGet) }

func (v *View) editing() error { return cmp.Or(v.operation(nacm.NETCONF, twinWrite), v.writing()) }

func (v *View) running(operation string) error {
	err := v.operation(access.Module, operation)
	if operation == OpExplain || operation == OpAudit || operation == OpAuthorize {
		return err
	}
	return cmp.Or(err, v.writing())
}

func (v *View) operation(module, name string) error {
	if v.rights.Operation(module, name).Permit {
		return nil
	}
	v.DeniedOperation()
	return v.refusal("run "+name, "")
}

// readingNode is for a node whose existence is no secret.
func (v *View) readingNode(path nacm.Path) error {
	if err := v.Reading(); err != nil {
		return err
	}
	if !v.visible(path) {
		return v.refusal("read "+path.String(), "")
	}
	return nil
}

// write checks one node. If the user cannot read it either, the refusal is absent, unless that is nil.
func (v *View) write(op nacm.Op, path nacm.Path, absent error) error {
	if v.rights.Data(op, path).Permit {
		return nil
	}
	v.DeniedWrite()
	if absent != nil && !v.visible(path) {
		return absent
	}
	return v.refusal(fmt.Sprintf("%s %.300s", op, path), "")
}

// DeniedOperation counts the request among NACM's denied-operations, once.
func (v *View) DeniedOperation() {
	if !v.deniedOperation.Swap(true) {
		v.gate.directory.Counters().DeniedOperation()
	}
}

// DeniedWrite counts the request among NACM's denied-data-writes, once.
func (v *View) DeniedWrite() {
	if !v.deniedWrite.Swap(true) {
		v.gate.directory.Counters().DeniedWrite()
	}
}

// refusal names no rule, since the rules themselves may be unreadable.
func (v *View) refusal(what, why string) error {
	if why == "" {
		why = "ask an administrator for that right"
	}
	return fmt.Errorf("%w: %s may not %s; %s", ErrDenied, v.User().Name, what, why)
}
