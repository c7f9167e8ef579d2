"""Live radios: SoapySDR, rtl_tcp, UDP and sound cards."""
