function field = read_field(url)
%READ_FIELD  The newest field of a running "tasstream serve", as a struct.
%   FIELD = READ_FIELD asks http://127.0.0.1:8080, and READ_FIELD(URL) another address.
%
%   FIELD.temperature (K) and FIELD.mole_fraction are ny-by-nx, with row 1 at the lowest y
%   and NaN outside the region. Their error bars end in _sd. Look at FIELD.quality and
%   FIELD.reasons before you trust them, and at FIELD.age_s for how old they are.
%
%       field = read_field;
%       imagesc(field.temperature); axis xy image; colorbar; title(field.quality)

if nargin < 1, url = 'http://127.0.0.1:8080'; end
address = [regexprep(url, '/$', ''), '/api/latest'];
try
    if exist('OCTAVE_VERSION', 'builtin')
        text = urlread(address);
    else
        text = webread(address, weboptions('ContentType', 'text'));
    end
catch failure
    error('tasstream:noField', '%s has no field yet, or no service runs there (%s)', ...
        url, failure.message);
end
field = jsondecode(text);
end
