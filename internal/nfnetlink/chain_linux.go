package nfnetlink

import "golang.org/x/sys/unix"

// A Hook is where packets enter a chain. The zero Hook is that of a chain which only rules lead to.
type Hook struct {
	Number   uint32
	Priority int32
	Policy   uint32
}

// HookOf reads the hook from a chain's attributes.
func HookOf(attrs []byte) Hook {
	return Hook{
		Number:   Number(Find(attrs, unix.NFTA_CHAIN_HOOK, unix.NFTA_HOOK_HOOKNUM)),
		Priority: int32(Number(Find(attrs, unix.NFTA_CHAIN_HOOK, unix.NFTA_HOOK_PRIORITY))),
		Policy:   Number(Find(attrs, unix.NFTA_CHAIN_POLICY)),
	}
}

// AddChain makes the batch fail if the chain exists, so that no rule is ever added twice.
func (m *Message) AddChain(family byte, table, chain string, hook Hook) {
	m.About(family, table, unix.NFT_MSG_NEWCHAIN, unix.NLM_F_CREATE|unix.NLM_F_EXCL)
	m.PutName(unix.NFTA_CHAIN_NAME, chain)
	if hook != (Hook{}) {
		at := m.Nest(unix.NFTA_CHAIN_HOOK)
		m.PutNumber(unix.NFTA_HOOK_HOOKNUM, hook.Number)
		m.PutNumber(unix.NFTA_HOOK_PRIORITY, uint32(hook.Priority))
		m.Shut(at)
		m.PutNumber(unix.NFTA_CHAIN_POLICY, hook.Policy)
		m.PutName(unix.NFTA_CHAIN_TYPE, "filter")
	}
	m.End()
}

// AddRule appends what Rule returns to a chain.
func (m *Message) AddRule(family byte, table, chain, rule string) {
	m.About(family, table, unix.NFT_MSG_NEWRULE, unix.NLM_F_CREATE|unix.NLM_F_APPEND)
	m.PutName(unix.NFTA_RULE_CHAIN, chain)
	m.Bytes = append(m.Bytes, rule...)
	m.End()
}
