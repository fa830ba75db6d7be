function send_frames(host, port, count)
%SEND_FRAMES  An instrument for "tasstream bridge two-line --leading seq,t".
%   SEND_FRAMES sends a line of numbers a frame to 127.0.0.1:5554, until Ctrl-C.
%   SEND_FRAMES(HOST, PORT, COUNT) sends COUNT frames there.
%
%   Replace ACQUIRE with calls to your digitiser. MATLAB needs no toolbox for this;
%   Octave needs its package instrument-control.

if nargin < 1, host = '127.0.0.1'; end
if nargin < 2, port = 5554; end
if nargin < 3, count = Inf; end
if exist('OCTAVE_VERSION', 'builtin'), pkg('load', 'instrument-control'); end

link = tcpclient(host, port);
started = tic;
seq = 0;
while seq < count
    absorbance = acquire();
    t = toc(started);
    % The transpose puts all beams of the first feature first: MATLAB goes down columns.
    line = [sprintf('%d,%.6f', seq, t), sprintf(',%.9g', absorbance.'), char(10)];
    write(link, uint8(line));
    seq = seq + 1;
end
end

function absorbance = acquire()
% Integrated absorbance in 1/cm, a row a feature and a column a beam; NaN for a bad reading.
% Made up, for a flame with 1800 K and 12% water at x = 1 cm, y = -0.5 cm.
pause(0.01);
beam = 0:31;
turn = floor(beam / 8) * pi / 4;
across = (mod(beam, 8) - 3.5) * 1.25 .* (abs(cos(turn)) + abs(sin(turn)));
along = (-6.99:0.02:7).';
x = along .* cos(turn) - across .* sin(turn);
y = along .* sin(turn) + across .* cos(turn);
flame = exp(-((x - 1).^2 + (y + 0.5).^2) / 10);
kelvin = 800 + 1000 * flame;
water = (0.04 + 0.08 * flame) .* (abs(x) <= 5 & abs(y) <= 5);
strength = @(at1500, energy) ...
    at1500 * (1500 ./ kelvin).^3.1 .* exp(1.4388 * energy * (1 / 1500 - 1 ./ kelvin));
absorbance = 0.02 * [sum(strength(0.0147, 1045) .* water); sum(strength(0.0160, 1793) .* water)];
absorbance = absorbance .* (1 + 0.003 * randn(size(absorbance)));
end
