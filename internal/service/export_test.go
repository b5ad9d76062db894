package service

import "github.com/mudroom/mudroom/internal/watch"

// Overhear stands for a DNS answer on a watched interface.
func (s *Service) Overhear(answer watch.Answer) { s.overhear(answer) }
