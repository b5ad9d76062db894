package manual

import (
	"cmp"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mudroom/mudroom/internal/testenv"
)

// The commands run as root, and share the machine's files. So they keep to
// programs that touch only their working folder and their network namespace.
var (
	programs = strings.Fields(`cat chmod coap-client-openssl cp curl cut diff fold grep gzip head jq ls mkdir mv nft openssl
		ovs-ofctl ovs-vsctl radclient rm sed sleep sort ssh-keygen ssh-keyscan sysctl tail tar tcpdump timeout touch tr wc`)
	builtIn      = strings.Fields(`mudroom examples/dots/certificates stop-service plug-in-lamp lamp-reaches lamp-misses : cd echo kill printf shift test true umask wait`)
	machinePaths = regexp.MustCompile(`(^|[\s=>"'])/(etc|usr|var|run|opt|lib|srv)/`)
	function     = regexp.MustCompile(`^([a-z-]+)\(\) `)
)

// TestPages types each page's commands into one shell, from top to bottom.
func TestPages(t *testing.T) {
	testenv.NeedNamespaces(t)
	mudroom := testenv.Mudroom(t)
	for _, p := range readPages(t) {
		if !slices.ContainsFunc(p.Blocks, runs) {
			continue
		}
		t.Run(p.Path, func(t *testing.T) {
			t.Parallel()
			checkPrograms(t, p)
			s := newSession(t, mudroom)
			if dir := path.Dir(p.Path); strings.HasPrefix(dir, "examples/") && dir != "examples/campus" {
				s.must("cd " + dir)
			}
			for _, b := range p.Blocks {
				s.follow(p, b)
			}
		})
	}
}

func runs(b Block) bool { return len(b.Commands) > 0 && b.Marks[NotRun] == "" && b.Marks[File] == "" }

func checkPrograms(t *testing.T, p Page) {
	known := slices.Clone(builtIn)
	for _, b := range p.Blocks {
		if !runs(b) {
			continue
		}
		for _, c := range b.Commands {
			if name := function.FindStringSubmatch(c.Text); name != nil {
				known = append(known, name[1])
			}
			if machinePaths.MatchString(c.Text) {
				t.Fatalf("%s:%d: %s names the machine's own files; use others, or mark it as not run", p.Path, b.Line, c.Text)
			}
			for _, call := range c.Calls {
				if slices.Contains(programs, call[0]) {
					testenv.Program(t, call[0])
				} else if !slices.Contains(known, call[0]) {
					t.Fatalf("%s:%d: %s is not among the programs that may run; add it, or mark the block as not run", p.Path, b.Line, call[0])
				}
			}
		}
	}
}

func (s *session) follow(p Page, b Block) {
	if name := b.Marks[Scene]; name != "" {
		if scenes[name] == nil {
			s.t.Fatalf("%s:%d: there is no scene %q", p.Path, b.Line, name)
		}
		scenes[name](s)
	}
	if name := b.Marks[File]; name != "" {
		s.write(name, b.Text, os.O_TRUNC)
	}
	if name := b.Marks[Append]; name != "" {
		s.write(name, b.Text, os.O_APPEND)
	}
	if !runs(b) {
		return
	}
	_, soon := b.Marks[Soon]
	for i, c := range b.Commands {
		if slices.ContainsFunc(c.Calls, isServe) && b.Marks[Exit] == "" {
			s.serve(c)
			continue
		}
		if slices.ContainsFunc(c.Calls, func(call []string) bool { return call[0] == "tcpdump" }) {
			s.capture(c)
			continue
		}
		want := "0"
		if i == len(b.Commands)-1 {
			want = cmp.Or(b.Marks[Exit], want)
		}
		for deadline := time.Now().Add(patience / 2); ; time.Sleep(100 * time.Millisecond) {
			status, printed := s.run(c.Text)
			if status == want && (b.Language == "sh" || c.Fits(printed)) {
				s.t.Logf("$ %s\n%.400s", c.Text, printed)
				break
			}
			if !soon || time.Now().After(deadline) {
				s.t.Fatalf("%s:%d: $ %s\nexit status %s, and\n%s\nThe page has exit status %s, and\n%s", p.Path, b.Line, c.Text, status, printed, want, c.Output)
			}
		}
	}
}

func isServe(call []string) bool {
	return len(call) > 1 && call[0] == "mudroom" && call[1] == "serve" && !slices.Contains(call, "--help")
}
