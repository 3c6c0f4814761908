_target_: lightning.pytorch.loggers.WandbLogger
project: dsd
