// Package nfnetlink speaks netlink to the kernel's nftables, for MUD's enforcer and
// for DOTS's blocker. It is empty except on Linux.
package nfnetlink
