package access

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/mudroom/mudroom/internal/nacm"
	"github.com/mudroom/mudroom/internal/site"
	"github.com/mudroom/mudroom/internal/store"
)

const (
	// accountKind is keyed by the user's name.
	accountKind store.RecordKind = "account"
	// tokenKind is keyed by the token's hash. Each has its own record, so that no
	// write on another node can bring a revoked one back.
	tokenKind store.RecordKind = "token"
	// rulesKind holds the rules' JSON in parts, keyed from "0".
	rulesKind store.RecordKind = "access-rules"

	partSize = store.MaxRecord / 2
)

type accountRecord struct {
	FullName string `json:"full_name"`
	Disabled bool   `json:"disabled"`
}

type tokenRecord struct {
	User    string    `json:"user"`
	ID      string    `json:"id"`
	Label   string    `json:"label"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires"`
}

type rulesPart struct {
	// Of is the number of parts.
	Of   int    `json:"of"`
	Data []byte `json:"data"`
	// KnowsDOTS says that a shipped rule for DOTS that is missing was removed on purpose.
	KnowsDOTS bool `json:"knows_dots"`
}

// state is all that a Directory knows. It does not change once others can see it.
type state struct {
	settings site.Access
	accounts map[string]accountRecord
	tokens   map[digest]tokenRecord
	// tokensOf holds each user's tokens by their ID.
	tokensOf map[string]map[string]digest
	// fromFile is nil unless the site names a file.
	stored, fromFile *ruleSet
}

func (s *state) rules() *ruleSet {
	if s.fromFile != nil {
		return s.fromFile
	}
	return s.stored
}

// reloaded returns a copy of s with what the store now holds.
func (s *state) reloaded(ctx context.Context, from *store.Store) (*state, error) {
	var err error
	next := *s
	next.tokens, next.tokensOf = map[digest]tokenRecord{}, map[string]map[string]digest{}
	if next.accounts, err = store.Records[accountRecord](ctx, from, accountKind); err != nil {
		return nil, err
	}
	tokens, err := store.Records[tokenRecord](ctx, from, tokenKind)
	if err != nil {
		return nil, err
	}
	for hash, token := range tokens {
		next.addToken(digest(hash), token)
	}
	data, err := loadRules(ctx, from)
	if err != nil {
		return nil, err
	}
	if s.stored == nil || !bytes.Equal(data, s.stored.json) {
		if next.stored, err = parseRules(data); err != nil {
			return nil, fmt.Errorf("%w: the access rules: %w", store.ErrDamaged, err)
		}
	}
	return &next, nil
}

func (s *state) addToken(hash digest, token tokenRecord) {
	if s.tokensOf[token.User] == nil {
		s.tokensOf[token.User] = map[string]digest{}
	}
	s.tokens[hash], s.tokensOf[token.User][token.ID] = token, hash
}

func (s *state) deleteToken(tx *store.Tx, hash digest) {
	token := s.tokens[hash]
	delete(s.tokensOf[token.User], token.ID)
	delete(s.tokens, hash)
	tx.DeleteRecord(tokenKind, string(hash))
}

func loadRules(ctx context.Context, from *store.Store) ([]byte, error) {
	parts, err := store.Records[rulesPart](ctx, from, rulesKind)
	if err != nil {
		return nil, err
	}
	if len(parts) == 0 {
		return shipped().JSON(), nil
	}
	var data []byte
	for i := range min(parts["0"].Of, len(parts)) {
		data = append(data, parts[strconv.Itoa(i)].Data...)
	}
	if !parts["0"].KnowsDOTS {
		return withDOTSRules(data), nil
	}
	return data, nil
}

func (s *state) putRules(tx *store.Tx, rules *ruleSet) {
	parts := slices.Collect(slices.Chunk(rules.json, partSize))
	for i, part := range parts {
		tx.PutRecord(rulesKind, strconv.Itoa(i), rulesPart{len(parts), part, true})
	}
	for i := len(parts); i*partSize < len(s.stored.json); i++ {
		tx.DeleteRecord(rulesKind, strconv.Itoa(i))
	}
	s.stored = rules
}

func parseRules(data []byte) (*ruleSet, error) {
	config, err := nacm.Parse(data)
	if err != nil {
		return nil, err
	}
	return newRuleSet(config)
}
