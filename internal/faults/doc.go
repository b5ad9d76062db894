// Package faults runs two nodes on one PostgreSQL under load, breaks one thing
// after another, and checks what they answer and push against an oracle that
// knows only the simulated campus and the requests that it sent. It has only
// tests; docs/faults.md has the commands.
package faults
