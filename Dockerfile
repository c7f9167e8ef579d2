FROM python:3.11-slim

COPY . /src
# Numba checks its cache against the sources' modification times, of which an image keeps only whole seconds.
RUN pip install --no-cache-dir /src \
    && find /usr/local/lib -path "*/site-packages/kalep*/*.py" -exec touch -t 202001010000 {} + \
    && useradd --create-home --uid 10001 kalep

USER 10001
WORKDIR /home/kalep

# Compile the kernels for this CPU into ~/.cache/numba. It stays writable for other CPUs and other links.
RUN kalep demo --no-monitor --symbols 100000
RUN kalep demo --no-monitor --symbols 100000 --code k7
RUN kalep demo --no-monitor --symbols 100000 --code k7 --snr-db 8

ENTRYPOINT ["kalep"]
CMD ["--help"]
