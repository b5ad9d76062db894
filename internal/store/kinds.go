package store

// Kinds lists the kinds of event, so that a filter with a mistyped one can be refused.
func Kinds() []Kind {
	return []Kind{
		DeviceAdded, DeviceChanged, DeviceRemoved, DeviceWaiting, DeviceApproved, DeviceRejected,
		DeviceQuarantined, DeviceReleased, URLChanged, AddressAdded, AddressRemoved, ClaimRefused, ViolationSeen,
		CoAFailed, CoARecovered,
		ModelAdded, ModelApplied, ModelWaiting, ModelApproved, ModelRejected, ModelRolledBack,
		ModelFailing, ModelRecovered, ModelUnsupported, ModelRemoved,
		ServiceStarted, SiteReloaded, SiteRefused, DriftRepaired, EnforcerFailed, LimitReached,
		ControllerChanged, SiteRuleAdded, SiteRuleChanged, SiteRuleRemoved, SiteRuleExpired,
		SwitchUpdated, SwitchFailed, SwitchRecovered, SwitchDrifted, SwitchHeld, RolloutStopped, RolloutResumed,
		MitigationRequested, MitigationStarted, MitigationWaiting, MitigationApproved, MitigationRejected,
		MitigationWithdrawn, MitigationEnded, FiltersChanged, BlockerFailed, BlockerRecovered,
		AccessRulesChanged, UserChanged, TokenIssued, TokenRevoked,
	}
}
