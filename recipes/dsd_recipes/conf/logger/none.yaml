# No logger, unless +logger._target_= names one.
{}
