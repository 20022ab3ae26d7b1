_target_: admm.ADMM
rho: 50
